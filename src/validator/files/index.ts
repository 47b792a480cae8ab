export { whileDiskHasRoom } from './disk-room.js'
export { FILE_LIMITS } from './limits.js'
export { openTable, type Row } from './open-table.js'
export { CONTENT_TYPES, type OutputFormat, type ResultRow, writeTable } from './write-table.js'
