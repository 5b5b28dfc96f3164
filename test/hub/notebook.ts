// A notebook in JupyterLab, as a person at a browser uses it.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { type BrowserContext, chromium, type Page } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { PATIENCE } from '../watch/support.ts';

export async function startBrowser() {
  const browser = await chromium.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: ['--disable-gpu', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  onTestFinished(() => browser.close());
  /** Each person has cookies of their own. */
  return async () => {
    const person = await browser.newContext({ viewport: { width: 1000, height: 600 } });
    person.setDefaultTimeout(PATIENCE.timeout);
    return person;
  };
}

export async function logIn(person: BrowserContext, url: string, user: string, password: string) {
  const page = await person.newPage();
  await page.goto(`${url}/hub/login?next=/hub/home`);
  await page.fill('#username_input', user);
  await page.fill('#password_input', password);
  await page.click('#login_submit');
  await page.waitForURL('**/hub/home');
  await page.close();
}

export class Notebook {
  /** The text of each dialog that it has ever shown, such as the one about a kernel that has died. */
  readonly dialogs: string[] = [];

  private constructor(readonly page: Page) {}

  static async open(person: BrowserContext, url: string) {
    const notebook = new Notebook(await person.newPage());
    const { page, dialogs } = notebook;
    await page.exposeFunction('noteDialog', (text: string) => dialogs.push(text));
    await page.addInitScript(`new MutationObserver((changes) => {
      for (const { addedNodes } of changes)
        for (const node of addedNodes) if (node.classList?.contains('jp-Dialog')) noteDialog(node.textContent);
    }).observe(document, { childList: true, subtree: true })`);
    // The browser's own question, before it leaves a page with changes.
    page.on('dialog', (dialog) => void dialog.accept());
    await page.goto(url);
    return notebook;
  }

  /** As the status bar has it. */
  async shows(state: 'Idle' | 'Busy' | 'No Kernel') {
    await expect.poll(() => this.page.locator('#jp-main-statusbar').innerText(), PATIENCE).toContain(state);
  }

  async run(at: number) {
    await this.cell(at).locator('.cm-content').click();
    await this.page.keyboard.press('Control+Enter');
  }

  /** Replaces a cell's text and runs it. */
  async type(at: number, source: string) {
    await this.cell(at).locator('.cm-content').fill(source);
    await this.run(at);
  }

  async prints(at: number, text: string) {
    await expect.poll(() => this.outputOf(at), PATIENCE).toContain(text);
  }

  outputOf(at: number) {
    return this.cell(at).locator('.jp-OutputArea').innerText();
  }

  async choose(menu: string, item: string) {
    await this.page.locator('.lm-MenuBar-itemLabel').getByText(menu, { exact: true }).click();
    await this.page.locator('.lm-Menu-itemLabel').getByText(item, { exact: true }).click();
  }

  /** Only if DUMPTOP_TEST_PICTURES names a folder. */
  async photograph(name: string) {
    const folder = process.env.DUMPTOP_TEST_PICTURES;
    if (folder) await this.page.screenshot({ path: join(folder, `${name}.png`) });
  }

  private cell(at: number) {
    return this.page.locator('.jp-NotebookPanel:visible .jp-Cell').nth(at);
  }
}
