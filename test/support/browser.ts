import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { delimiter, join } from 'node:path'
import { type Browser, chromium, type Page } from 'playwright-core'

const flags = [
  ...['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync', '--no-proxy-server'],
  ...['--disable-background-networking', '--disable-component-update'],
  // The guard that keeps tests on loopback does not reach into a browser.
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
]

const screens = { desktop: { width: 1280, height: 800 }, phone: { width: 390, height: 780 } }

export function findChromium(): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const paths = ['chromium', 'chromium-browser'].flatMap((name) => folders.map((folder) => join(folder, name)))
  return process.env.CHROMIUM || paths.find((path) => existsSync(path))
}

/** Nothing when there is no Chromium, after saying that `what` was left out. In CI that is an error. */
export async function launchBrowser(what: string): Promise<Browser | undefined> {
  const executablePath = findChromium()
  if (executablePath) return chromium.launch({ executablePath, args: flags })
  const reason = 'there is no Chromium. Put chromium on PATH, or its path in CHROMIUM.'
  if (process.env.CI === 'true') throw new Error(`${what} must run in CI, but ${reason}`)
  process.stderr.write(`\n${what} was left out: ${reason}\n`)
  return undefined
}

/** A page in a fresh profile. `faults` gathers its uncaught errors, and what its content security policy refused. */
export async function openPage(browser: Browser, url: string): Promise<{ page: Page; faults: string[] }> {
  const context = await browser.newContext({ viewport: screens.desktop, locale: 'en-GB', reducedMotion: 'reduce' })
  context.setDefaultTimeout(30_000)
  const page = await context.newPage()
  const faults: string[] = []
  page.on('pageerror', (error) => faults.push(error.message))
  page.on('console', (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()))
  await page.goto(url)
  return { page, faults }
}

/** What axe finds serious or critical on the page as it is now. */
export async function violationsOn(page: Page): Promise<string[]> {
  if (!(await page.evaluate('"axe" in window'))) {
    await page.evaluate(readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8'))
  }
  type Violation = { id: string; impact: string; nodes: { html: string }[] }
  const found = await page.evaluate<Violation[]>(
    'axe.run({ resultTypes: ["violations"], iframes: false, preload: false }).then((result) => result.violations)',
  )
  return found
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`))
}

/** With a folder in `SCREENSHOTS`, saves the page there at both widths, light and dark. */
export async function screenshot(page: Page, name: string): Promise<void> {
  const folder = process.env.SCREENSHOTS
  if (!folder) return
  for (const screen of ['phone', 'desktop'] as const) {
    await page.setViewportSize(screens[screen])
    for (const colorScheme of ['dark', 'light'] as const) {
      await page.emulateMedia({ colorScheme })
      const fullPage = (await page.locator('dialog[open]').count()) === 0
      await page.screenshot({ path: join(folder, `${name}-${screen}-${colorScheme}.png`), fullPage })
    }
  }
}
