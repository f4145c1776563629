export const atLeast = (bound) => ({ text: `≥ ${bound}`, holds: (figure) => figure >= bound });
export const atMost = (bound) => ({ text: `≤ ${bound}`, holds: (figure) => figure <= bound });
