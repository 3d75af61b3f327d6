import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import Papa from 'papaparse';
import { chromium } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';

const onPath = (name) =>
  process.env.PATH.split(delimiter)
    .map((folder) => join(folder, name))
    .find(existsSync);

/** Gives a function that opens a review page. A request, an error or a policy violation on it fails the test. */
export function useChromium() {
  let browser;
  const problems = [];
  beforeAll(async () => {
    const executablePath = process.env.CHROMIUM ?? onPath('chromium');
    if (!executablePath) throw new Error('Install chromium, or set CHROMIUM to the path of a Chrome or Chromium.');
    browser = await chromium.launch({
      executablePath,
      args: ['--disable-background-networking', '--disable-component-update', '--disable-quic'],
    });
  });
  afterAll(() => browser?.close());
  afterEach(async () => {
    for (const context of browser.contexts()) await context.close();
    expect(problems.splice(0), 'requests, errors and policy violations').toEqual([]);
  });
  return async (file: string) => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 860 } });
    const url = pathToFileURL(file).href;
    page.on('request', (request) => request.url().split('#')[0] === url || problems.push(request.url()));
    page.on('console', (message) => problems.push(message.text()));
    page.on('pageerror', (error) => problems.push(error.message));
    await page.goto(url);
    return page;
  };
}

export const rowsOf = (page, table: 'matrix' | 'bindings') =>
  page.$$eval(`#${table} tbody tr`, (rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent)));
export const field = (page, name: string) => page.locator('#filters').getByLabel(name).first();
export const sources = (page) => page.locator('#bindings button').allTextContents();
export const cards = (page) => page.locator('#summary h2').allInnerTexts();
export const cellLabels = (page) =>
  page.locator('#matrix td').evaluateAll((cells) => cells.map(({ ariaLabel }) => ariaLabel));

export async function exportedRows(page) {
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Export CSV').click()]);
  return Papa.parse(readFileSync(await download.path(), 'utf8'), { header: true, skipEmptyLines: true }).data;
}
