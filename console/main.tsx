import './styles/tokens.css'
import './styles/base.css'
import './styles/layout.css'
import './styles/components.css'
import './styles/storefront.css'
import { render } from 'preact'
import { App } from './shell/app.js'
import { SessionProvider } from './shell/session.js'
import { PurseProvider } from './wallet/purse.js'

// Otherwise zod, once it loads, tries `new Function`, which the page's policy refuses and reports.
Object.assign(globalThis, { __zod_globalConfig: { jitless: true } })

render(
  <SessionProvider settings={JSON.parse(document.getElementById('settings')?.textContent ?? '{}')}>
    <PurseProvider>
      <App />
    </PurseProvider>
  </SessionProvider>,
  document.body,
)
