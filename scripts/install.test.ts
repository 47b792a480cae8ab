import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { checkout, scratchFolder, start } from '../test/support/cli.js'

test('a fresh clone installs its dev tools once, without their scripts, whatever flags npm hands down', async () => {
  const cwd = scratchFolder()
  const devDependencies = { tool: 'file:tool' }
  const files = {
    'package.json': {
      name: 'p',
      version: '1.0.0',
      type: 'module',
      scripts: { prepare: 'node prepare.js' },
      devDependencies,
    },
    'tool/package.json': { name: 'tool', version: '1.0.0', scripts: { install: 'exit 1' } },
    'package-lock.json': {
      lockfileVersion: 3,
      packages: { '': { devDependencies }, 'node_modules/tool': { version: '1.0.0' } },
    },
  }
  for (const [path, json] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true })
    writeFileSync(join(cwd, path), JSON.stringify(json))
  }
  for (const file of ['scripts/install.js', 'scripts/run.js']) cpSync(join(checkout, file), join(cwd, file))
  writeFileSync(join(cwd, 'prepare.js'), "import { install } from './scripts/install.js'\ninstall()")
  const env = { NODE_ENV: 'production', npm_config_offline: 'true', npm_config_update_notifier: 'false' }
  const pack = () => start('npm', ['pack', '--dry-run'], { cwd, env }).ended

  expect(await pack()).toMatchObject({ code: 0, stderr: expect.stringContaining('Installing dependencies') })
  expect(existsSync(join(cwd, 'node_modules/tool/package.json'))).toBe(true)
  expect(await pack()).toMatchObject({ code: 0, stderr: expect.not.stringContaining('Installing dependencies') })
})
