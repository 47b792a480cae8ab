import { Page } from '../ui/page.js'

export function Dashboard() {
  return <Page title="Dashboard" />
}
