import { CataloguePage } from '../storefront/catalogue-page.js'
import { PaymentPage } from '../storefront/payment-page.js'
import { useLoad } from '../ui/async.js'
import { Page } from '../ui/page.js'
import { Empty, Loading } from '../ui/states.js'
import { hasValidator } from '../validator/presence.js'
import type { Demand } from '../wallet/pay-form.js'
import { Layout } from './layout.js'
import { OnDemand } from './on-demand.js'
import { href, usePlace } from './router.js'
import { useSession } from './session.js'

const onDemand = {
  vouchers: async () => (await import('../storefront/vouchers-page.js')).VouchersPage,
  playground: async () => (await import('../playground/playground-page.js')).PlaygroundPage,
  validator: async () => (await import('../validator/validator-page.js')).ValidatorPage,
  dashboard: async () => (await import('../dashboard/index.js')).Dashboard,
}

export function App() {
  const [section = ''] = usePlace().segments
  const { refusal } = useSession().settings
  const validator = useLoad(async (signal) => !refusal && hasValidator(signal).catch(() => false), []).value
  // A paid URL may have a fragment of its own, and is never the place to type the admin token.
  if (refusal) {
    return (
      <Layout>
        <PaymentPage demand={refusal as Demand} />
      </Layout>
    )
  }
  return (
    <Layout section={section} validator={validator}>
      <Section name={section} validator={validator} />
    </Layout>
  )
}

function Section({ name, validator }: { name: string; validator: boolean | undefined }) {
  if (name === '') return <CataloguePage />
  if (name === 'validator' && !validator) return validator === undefined ? <Loading /> : <NotFound />
  const load = Object.entries(onDemand).find(([section]) => section === name)?.[1]
  return load ? <OnDemand key={name} load={load} /> : <NotFound />
}

function NotFound() {
  return (
    <Page title="Not found">
      <Empty title="There is no such page">
        <a href={href([])}>Go to the catalogue</a>
      </Empty>
    </Page>
  )
}
