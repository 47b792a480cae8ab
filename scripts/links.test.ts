import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

const root = fileURLToPath(new URL('..', import.meta.url))
const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'))
const prose = (path: string) => readFileSync(path, 'utf8').replace(/^```.*?^```/gms, '')

function anchorsOf(path: string): string[] {
  const headings = [...prose(path).matchAll(/^#+ (.*)/gm)].map(([, heading]) => heading.toLowerCase())
  return headings.map((heading) => heading.replace(/[^\w -]/g, '').replaceAll(' ', '-'))
}

test('every link in the docs leads to a file, and to a heading that it has', () => {
  const pages = ['README.md', 'CONTRIBUTING.md', ...docs.map((name) => `docs/${name}`)]
  const broken = pages.flatMap((page) =>
    [...prose(join(root, page)).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(root, dirname(page), file) : join(root, page)
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : `${page} ${link}`
    }),
  )
  expect(broken).toEqual([])
})

test('the README links every page', () => {
  const readme = prose(join(root, 'README.md'))
  expect(docs.filter((name) => !readme.includes(`(docs/${name})`))).toEqual([])
})
