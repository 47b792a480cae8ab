import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { startPostgres } from './postgres.js'
import { copyQuickBuild } from './quick-build.js'

declare module 'vitest' {
  interface ProvidedContext {
    /** The admin URL of the run's one PostgreSQL server. Give it to `createDatabase`. */
    postgresUrl: string
    /** Holds the `dist/` that tests spawn. */
    buildFolder: string
  }
}

export default async function setUp(project: TestProject): Promise<() => Promise<void>> {
  // So that `npx vitest` sees a changed contract without a build.
  await import('../../scripts/compile-contracts.js')
  const { root, watch } = project.config
  // A copy would miss a build made while vitest watches.
  const copies = !watch && existsSync(join(root, 'dist'))
  const folder = mkdtempSync(join(tmpdir(), 'scrip-build-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))
  if (copies) await copyQuickBuild(folder)
  project.provide('buildFolder', copies ? folder : root)
  const postgres = await startPostgres()
  project.provide('postgresUrl', postgres.adminUrl)
  return postgres.stop
}
