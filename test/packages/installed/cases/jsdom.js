import { JSDOM } from 'jsdom';

export function answer() {
  const { window } = new JSDOM('<h1>Title</h1>');
  // The default style sheet decides this.
  return window.getComputedStyle(window.document.querySelector('h1')).fontWeight;
}
