import { useState } from 'preact/hooks'
import { restoreRedirect } from '../../src/client/body.js'
import { InputError } from '../../src/values/problem.js'
import { usePlace } from '../shell/router.js'
import { nameOf, type Route, useCatalogue } from '../storefront/catalogue.js'
import { sampleOf } from '../storefront/snippets.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Field, Form, Select } from '../ui/field.js'
import { Page } from '../ui/page.js'
import { Empty, Failure, Loaded } from '../ui/states.js'
import { showingRedirects } from '../wallet/paid-call.js'
import { type Call, Steps } from './steps.js'

const methods = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD']

export function PlaygroundPage() {
  return (
    <Page title="Playground" summary="Call a route, and watch each step of paying for it.">
      <Loaded load={useCatalogue()}>
        {({ services }) => {
          const routes = services.flatMap(({ items }) => items.flatMap((item) => ('method' in item ? item : [])))
          const [first] = routes
          return first ? <Playground routes={routes} first={first} /> : <Empty title="There are no routes to call" />
        }}
      </Loaded>
    </Page>
  )
}

function Playground({ routes, first }: { routes: readonly Route[]; first: Route }) {
  const { query } = usePlace()
  const linked = routes.find((route) => {
    const { method, path } = sampleOf(route)
    return method === query.get('method') && path === query.get('path')
  })
  const [route, setRoute] = useState(linked ?? first)
  const [{ method, path }, setTarget] = useState(sampleOf(route))
  const [body, setBody] = useState('{}')
  const [call, setCall] = useState<Call>()
  const hasBody = method !== 'GET' && method !== 'HEAD'

  function choose(name: string) {
    const chosen = routes.find((each) => nameOf(each) === name) ?? first
    setRoute(chosen)
    setTarget(sampleOf(chosen))
  }

  const send = useAction(async () => {
    if (!path.startsWith('/')) throw new InputError('A path begins with /, as in /forecast/oslo.')
    setCall(undefined)
    const url = new URL(location.origin + path).href
    const init = { method, ...(hasBody && body && { body, headers: { 'content-type': typeOf(body) } }) }
    setCall({ url, init, first: restoreRedirect(await fetch(url, showingRedirects(init))) })
  })

  return (
    <div class="split">
      <div class="card">
        <Form onSubmit={send.run}>
          <Select
            label="Route"
            value={nameOf(route)}
            options={routes.map((each) => [nameOf(each), nameOf(each)])}
            onChange={choose}
          />
          {route.method === 'ANY' && (
            <Select
              label="Method"
              value={method}
              options={methods.map((each) => [each, each])}
              onChange={(method) => setTarget({ method, path })}
            />
          )}
          <Field
            label="Path"
            hint="Fill in any part that is in capitals. A query may follow."
            required
            value={path}
            onChange={(path) => setTarget({ method, path })}
          />
          {hasBody && <Field label="Body" rows={5} value={body} onChange={setBody} />}
          <Failure error={send.error} />
          <div class="row">
            <Button kind={call ? 'plain' : 'primary'} type="submit" busy={send.busy}>
              Send the request
            </Button>
            <small>This step is free.</small>
          </div>
        </Form>
      </div>
      <Steps key={call} call={call} />
    </div>
  )
}

function typeOf(body: string): string {
  try {
    JSON.parse(body)
    return 'application/json'
  } catch {
    return 'text/plain'
  }
}
