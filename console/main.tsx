import './styles/tokens.css'
import './styles/base.css'
import './styles/layout.css'
import './styles/components.css'
import { render } from 'preact'
import { App } from './shell/app.js'
import { SessionProvider } from './shell/session.js'

render(
  <SessionProvider settings={JSON.parse(document.getElementById('settings')?.textContent ?? '{}')}>
    <App />
  </SessionProvider>,
  document.body,
)
