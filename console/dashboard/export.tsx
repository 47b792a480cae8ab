import { download } from '../ui/download.js'
import { ActionDialog, Opener } from './action.js'
import type { Admin } from './admin.js'
import { twin } from './twin.js'

const routes = {
  payments: 'exportPayments',
  revenue: 'exportRevenue',
  vouchers: 'exportVouchers',
  refunds: 'exportRefunds',
} as const

interface Props {
  readonly what: keyof typeof routes
  readonly query?: Record<string, string | undefined>
}

export function Export({ what, query = {} }: Props) {
  async function run(admin: Admin) {
    const response = await admin.send(`GET exports/${what}.csv`, { query })
    download(await response.blob(), `${what}.csv`)
    return `Exported ${what}.csv.`
  }
  return (
    <Opener text="Export">
      {(close) => (
        <ActionDialog
          title={`Export ${what}`}
          confirm="Download CSV"
          twin={twin(routes[what], [], query)}
          run={run}
          onClose={close}
        >
          <p>The file has every row{Object.values(query).some(Boolean) && ' that matches your filters'}.</p>
        </ActionDialog>
      )}
    </Opener>
  )
}
