import { createRequire } from 'node:module'
import { type Abi, type Address, encodeFunctionData, type Hex, keccak256, toHex, zeroHash } from 'viem'
import type { Call, Court } from './agreements.js'

const require = createRequire(import.meta.url)

/**
 * Deploys the bytecode that Ocean ships, with one document and one template, of an access condition and a hash lock.
 * `admin` owns all of it.
 */
export async function deployOcean(court: Court, admin: Address, documentId: Hex) {
  const libraries = new Map<string, Address>()

  async function deploy(name: string) {
    const { abi, bytecode }: { abi: Abi; bytecode: Hex } = require(
      `@oceanprotocol/keeper-contracts/artifacts/${name}.development.json`,
    )
    const linked = bytecode.replace(/__\w{38}/g, (slot) => libraries.get(slot.replaceAll('_', ''))?.slice(2) ?? slot)
    const address = await court.deploy(admin, { abi: [], bytecode: linked as Hex })
    const call = (functionName: string, ...args: unknown[]): Call => ({
      to: address,
      data: encodeFunctionData({ abi, functionName, args }),
    })
    return { address, abi, call }
  }

  for (const name of ['EpochLibrary', 'DIDRegistryLibrary']) libraries.set(name, (await deploy(name)).address)
  const store = await deploy('ConditionStoreManager')
  const templates = await deploy('TemplateStoreManager')
  const documents = await deploy('DIDRegistry')
  const agreements = await deploy('AgreementStoreManager')
  const access = await deploy('AccessSecretStoreCondition')
  const hashLock = await deploy('HashLockCondition')
  const templateId = keccak256(toHex('template'))
  for (const step of [
    store.call('initialize', admin),
    store.call('delegateCreateRole', agreements.address),
    templates.call('initialize', admin),
    documents.call('initialize', admin),
    agreements.call('initialize', admin, store.address, templates.address, documents.address),
    access.call('initialize', admin, store.address, agreements.address),
    hashLock.call('initialize', admin, store.address),
    templates.call('registerTemplateActorType', 'consumer'),
    templates.call(
      'proposeTemplate',
      templateId,
      [access.address, hashLock.address],
      [keccak256(toHex('consumer'))],
      'template',
    ),
    templates.call('approveTemplate', templateId),
    documents.call('registerAttribute', documentId, zeroHash, [], ''),
  ]) {
    await court.send(admin, step)
  }
  return { store, documents, agreements, access, hashLock, templateId }
}
