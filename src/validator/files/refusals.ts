import { Problem } from '../../index.js'

export function unsupported(what: string): Problem {
  return new Problem(422, 'unsupported_file', `The file is ${what}. Save it as CSV, TSV, TXT, XLSX or XLS.`)
}

export function damaged(fault: string): Problem {
  return new Problem(422, 'damaged_file', `The workbook cannot be read: ${fault}. Save it again, as XLSX or CSV.`)
}

export function encrypted(): Problem {
  return new Problem(422, 'encrypted_file', 'The file is protected by a password. Save a copy without one.')
}

export function empty(columns: string[] = []): Problem {
  return new Problem(422, 'empty_file', 'The file has no rows of data. Add some below the header.', { columns })
}
