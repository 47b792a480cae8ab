import type { z } from 'zod'
import { duration, scalar, section } from './fields.js'
import { parseListen } from './locations.js'

export const neverminedSchema = section(
  {
    listen: scalar(parseListen, {
      remedy: 'write a port, or a host and a port, such as 127.0.0.1:3001',
      pattern: String.raw`(\S+:)?\d+`,
      also: { type: 'integer', minimum: 0, maximum: 65_535 },
    }).describe("The port, or host and port, that the SDK's NVM_BACKEND_URL names."),
    hold: duration('100ms', '1m').prefault('5s').describe('How long a verify holds its credits for a settle.'),
  },
  'write listen under it, such as listen: 127.0.0.1:3001',
)

export type NeverminedConfig = Readonly<z.output<typeof neverminedSchema>>
