import { chromium } from 'playwright-core';

export async function answer() {
  const browser = await chromium.launch({
    executablePath: process.env.CHROMIUM,
    args: JSON.parse(process.env.CHROMIUM_FLAGS),
  });
  try {
    const page = await browser.newPage();
    await page.setContent('<button onclick="this.textContent = 6 * 7">?</button>');
    await page.click('button');
    return await page.evaluate(() => document.body.textContent);
  } finally {
    await browser.close();
  }
}
