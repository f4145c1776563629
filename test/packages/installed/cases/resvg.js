import { Resvg } from '@resvg/resvg-js';

const SVG =
  '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"><rect width="1" height="1" fill="teal"/></svg>';

export const answer = () => [...new Resvg(SVG, { font: { loadSystemFonts: false } }).render().pixels];
