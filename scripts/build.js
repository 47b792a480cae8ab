import { createHash } from 'node:crypto'
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { binOf, fail, readJson, root, succeeds } from './run.js'

const stampPath = join(root, 'dist/.inputs')

export function build() {
  console.error('Building...')
  rmSync(join(root, 'dist'), { recursive: true, force: true })
  step('--import=tsx', 'scripts/compile-contracts.ts')
  const inputs = hashInputs()
  step(binOf('typescript', 'tsc'), '--project', 'tsconfig.build.json')
  step('--import=tsx', 'scripts/write-schema.ts')
  step('--import=tsx', 'scripts/build-console.ts')
  chmodSync(join(root, readJson('package.json').bin.scrip), 0o755)
  writeFileSync(stampPath, inputs)
}

/** Whether dist is a finished build of the files as they are now. */
export function isBuilt() {
  return existsSync(stampPath) && readFileSync(stampPath, 'utf8') === hashInputs()
}

/** @param {string[]} args */
function step(...args) {
  if (!succeeds(args)) fail('The build failed: see the errors above.')
}

function hashInputs() {
  const sources = ['src', 'contracts', 'scripts', 'console'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' })
      .filter((file) => /(?<!\.test)\.(tsx?|js|json|sol|css|svg)$/.test(file))
      .map((file) => join(folder, file)),
  )
  const hash = createHash('sha256')
  for (const file of ['package.json', 'package-lock.json', 'tsconfig.json', 'tsconfig.build.json', ...sources.sort()]) {
    hash.update(file).update(readFileSync(join(root, file)))
  }
  return hash.digest('hex')
}
