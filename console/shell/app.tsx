import { Empty } from '../ui/states.js'
import { Layout } from './layout.js'
import { OnDemand } from './on-demand.js'
import { usePlace } from './router.js'

export function App() {
  const [section = ''] = usePlace().segments
  return (
    <Layout section={section}>
      {section === 'dashboard' ? (
        <OnDemand load={async () => (await import('../dashboard/index.js')).Dashboard} />
      ) : (
        <Empty title="There is no such page" />
      )}
    </Layout>
  )
}
