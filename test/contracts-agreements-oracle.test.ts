import fc from 'fast-check'
import { type Abi, type Address, encodePacked, type Hex, keccak256, sha256, zeroHash } from 'viem'
import { afterAll, beforeAll, expect, test } from 'vitest'
import {
  aborted,
  accessHash,
  type Call,
  type Court,
  call,
  conditionIdOf,
  idOf,
  openCourt,
  word,
} from './support/agreements.js'
import { deployOcean } from './support/ocean.js'

let court: Court
beforeAll(async () => {
  court = await openCourt()
})
afterAll(() => court?.chain.stop())

const timing = fc.record({
  timeLock: fc.constantFrom(0n, 0n, 0n, 1n, 2n, 3n),
  timeOut: fc.constantFrom(0n, 2n, 3n, 4n, 6n),
})
const step = fc.record({
  kind: fc.constantFrom(
    'fulfill',
    'fulfill',
    'reveal',
    'reveal',
    'abort',
    'abort',
    'create',
    'update',
    'permit',
    'provide',
  ),
  caller: fc.constantFrom(0, 0, 1, 1, 2),
  right: fc.constantFrom(true, true, true, false),
  flag: fc.boolean(),
})
const sequence = fc.record({ access: timing, hashLock: timing, steps: fc.array(step, { minLength: 7, maxLength: 7 }) })

const packedId = (agreementId: Hex, type: Address, valueHash: Hex) =>
  keccak256(encodePacked(['bytes32', 'address', 'bytes32'], [agreementId, type, valueHash]))

test("the state machine agrees with Ocean's bytecode, except that a late fulfilment grants nothing", async () => {
  const { chain, store, agreements, documents, access, hashLock } = court
  const people = await Promise.all([court.person(), court.person(), court.person()])
  const [owner, provider, grantee] = people
  const [documentId, secret] = [idOf(owner, zeroHash), word(7)]
  await court.send(owner, call(documents, 'register', [zeroHash, zeroHash, []]))
  const ocean = await deployOcean(court, owner, documentId)
  const secretHash = await hashLock.read.hashValues([sha256(secret)])
  await chain.client.setAutomine(false)

  /** Both calls go into one block, so that both sides count the same blocks. */
  async function both(from: Address, ours: Call, theirs: Call): Promise<boolean> {
    const hashes = [await court.submit(from, ours), await court.submit(from, theirs)]
    await chain.rpc('evm_mine')
    const [mine, oracle] = await Promise.all(hashes.map(court.receiptOf))
    expect([mine?.status, mine?.blockNumber]).toEqual([oracle?.status, oracle?.blockNumber])
    return mine?.status === 'success'
  }

  function observe(side: Record<'store' | 'access', { address: Address; abi: Abi }>, ids: readonly Hex[]) {
    const read = ({ address, abi }: typeof side.store, functionName: string, ...args: unknown[]) => ({
      address,
      abi,
      functionName,
      args,
    })
    const views = ['getConditionState', 'isConditionTimeLocked', 'isConditionTimedOut']
    const contracts = [
      read(side.access, 'checkPermissions', grantee, documentId),
      ...ids.flatMap((id) => views.map((view) => read(side.store, view, id))),
    ]
    return chain.client.multicall({ contracts, allowFailure: false })
  }

  const seen = new Set<string>()
  let permitted: unknown = false
  for (const [index, run] of fc.sample(sequence, { seed: 1, numRuns: 24, unbiased: true }).entries()) {
    const id = idOf(grantee, word(index))
    const clauses = [
      { typeRef: access.address, valueHash: accessHash(documentId, grantee), ...run.access },
      { typeRef: hashLock.address, valueHash: secretHash, ...run.hashLock },
    ] as const
    const ours = [
      conditionIdOf(id, access.address, clauses[0].valueHash),
      conditionIdOf(id, hashLock.address, secretHash),
    ] as const
    const theirs = [
      packedId(id, ocean.access.address, keccak256(encodePacked(['bytes32', 'address'], [documentId, grantee]))),
      packedId(id, ocean.hashLock.address, keccak256(secret)),
    ] as const
    const [timeLocks, timeOuts] = [clauses.map(({ timeLock }) => timeLock), clauses.map(({ timeOut }) => timeOut)]

    for (const { kind, caller, right, flag } of [
      { kind: 'create', caller: 2, right: true, flag: true } as const,
      ...run.steps,
    ]) {
      const [who, guess, which] = [right ? grantee : provider, right ? secret : word(8), flag ? 0 : 1] as const
      const kindOf = (flag === right ? 'access' : 'hashLock') satisfies keyof Court
      const permit = flag ? 'grantPermission' : 'renouncePermission'
      const calls = {
        create: () => [
          call(agreements, 'createAgreement', [word(index), documentId, clauses]),
          ocean.agreements.call('createAgreement', id, documentId, ocean.templateId, theirs, timeLocks, timeOuts, [
            grantee,
          ]),
        ],
        fulfill: () => [
          call(access, 'fulfill', [id, documentId, who]),
          ocean.access.call('fulfill', id, documentId, who),
        ],
        reveal: () => [call(hashLock, 'fulfill', [id, guess]), ocean.hashLock.call('fulfill', id, BigInt(guess))],
        abort: () => [
          call({ ...access, address: court[kindOf].address }, 'abortByTimeOut', [ours[which]]),
          ocean[kindOf].call('abortByTimeOut', theirs[which]),
        ],
        update: () => [
          call(store, 'updateConditionState', [ours[which], 2]),
          ocean.store.call('updateConditionState', theirs[which], 2),
        ],
        permit: () => [call(access, permit, [grantee, documentId]), ocean.access.call(permit, grantee, documentId)],
        provide: () => [
          call(documents, 'setProvider', [documentId, provider, right]),
          ocean.documents.call(right ? 'addDIDProvider' : 'removeDIDProvider', documentId, provider),
        ],
      } satisfies Record<string, () => [Call, Call]>
      const succeeded = await both(kind === 'create' ? grantee : (people[caller] ?? owner), ...calls[kind]())
      const [[ourPermission, ...ourStates], [theirPermission, ...theirStates]] = await Promise.all([
        observe(court, ours),
        observe(ocean, theirs),
      ])
      expect(ourStates).toEqual(theirStates)
      seen.add(`${kind} ${succeeded ? 'succeeds' : 'fails'}`)
      if (kind === 'reveal' && succeeded && ourStates[3] === aborted) seen.add('a late reveal')
      if (kind === 'reveal' && right && !succeeded && ourStates[4]) seen.add('a time lock holds')

      if (kind === 'fulfill' && succeeded && ourStates[0] === aborted) {
        expect([ourPermission, theirPermission]).toEqual([permitted, true])
        if (!permitted) seen.add('a late grant')
      } else expect(ourPermission).toBe(theirPermission)
      permitted = ourPermission
      if (kind === 'fulfill' && succeeded) {
        // Brings the two back into step, and lets the next grant show.
        await both(
          owner,
          call(access, 'renouncePermission', [grantee, documentId]),
          ocean.access.call('renouncePermission', grantee, documentId),
        )
        permitted = false
      }
    }
  }

  const cases = [
    ...['create', 'fulfill', 'reveal', 'abort', 'permit', 'provide'].flatMap((kind) => [
      `${kind} succeeds`,
      `${kind} fails`,
    ]),
    ...['update fails', 'a late grant', 'a late reveal', 'a time lock holds'],
  ]
  expect(
    cases.filter((name) => !seen.has(name)),
    'cases that this seed no longer reaches',
  ).toEqual([])
})
