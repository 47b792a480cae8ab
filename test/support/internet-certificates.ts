import { execFileSync } from 'node:child_process'
import { generateKeyPairSync } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createSecureContext, type SecureContext } from 'node:tls'
import type { Host } from './internet-zone.js'

/** A certificate authority made with `openssl`, which issues each certificate, good for 90 days, on first use. */
export function createAuthority() {
  const folder = mkdtempSync(join(tmpdir(), 'scrip-ca-'))
  const openssl = (line: string, input?: Buffer) =>
    execFileSync('openssl', line.split(' '), { cwd: folder, input, stdio: 'pipe' })
  const [key = ''] = ['site.key', 'ca.key'].map((file) => {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem' })
    writeFileSync(join(folder, file), pem)
    return pem
  })
  openssl('req -x509 -key ca.key -subj /CN=Loopback -days 365 -out ca.pem')
  const request = openssl('req -new -key site.key -subj /CN=Site')
  const issued = new Map<string, SecureContext>()

  function issue(name: string, kind: Host['tls']): SecureContext {
    writeFileSync(join(folder, 'names'), `subjectAltName=DNS:${kind === 'wrong-name' ? 'other.example' : name}`)
    const signer = kind === 'self-signed' ? '-signkey site.key' : '-CA ca.pem -CAkey ca.key -CAcreateserial'
    const cert = openssl(`x509 -req ${signer} -extfile names -days ${kind === 'expired' ? 0 : 90}`, request)
    return createSecureContext({ key, cert })
  }

  return {
    file: join(folder, 'ca.pem'),
    pem: readFileSync(join(folder, 'ca.pem'), 'utf8'),
    contextFor(name: string, kind: Host['tls'] = 'valid'): SecureContext {
      const context = issued.get(`${kind} ${name}`) ?? issue(name, kind)
      issued.set(`${kind} ${name}`, context)
      return context
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  }
}
