// Reads the dashboard's feed as an open page does, and prints once it is connected.
const response = await fetch(new URL('events', process.argv[2]));
if (!response.ok) throw new Error(`The dashboard answered ${response.status}`);
console.log('watching');
await response.body.pipeTo(new WritableStream());
