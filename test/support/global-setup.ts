import type { TestProject } from 'vitest/node'
import { startPostgres } from './postgres.js'

declare module 'vitest' {
  interface ProvidedContext {
    /** The admin URL of the run's one PostgreSQL server. Give it to `createDatabase`. */
    postgresUrl: string
  }
}

export default async function setUp(project: TestProject): Promise<() => Promise<void>> {
  // So that `npx vitest` sees a changed contract without a build.
  await import('../../scripts/compile-contracts.js')
  const postgres = await startPostgres()
  project.provide('postgresUrl', postgres.adminUrl)
  return postgres.stop
}
