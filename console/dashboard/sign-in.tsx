import { useState } from 'preact/hooks'
import { Problem } from '../../src/values/problem.js'
import { useAction } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Field, Form } from '../ui/field.js'
import { Page } from '../ui/page.js'
import { Failure, Notice } from '../ui/states.js'
import { Admin } from './admin.js'

const refusal = 'That is not the admin token. Use the SCRIP_ADMIN_TOKEN that the exchange was started with.'

export function SignIn({ lapsed, onToken }: { lapsed: boolean; onToken(token: string): void }) {
  const [typed, setTyped] = useState('')
  const signIn = useAction(async () => {
    const token = typed.trim()
    if (!/^[ -~]+$/.test(token)) throw new Error(refusal)
    await new Admin(token).send('GET actions', { query: { limit: 1 } })
    onToken(token)
  })
  const refused = signIn.error instanceof Problem && signIn.error.status === 401
  return (
    <div class="sign-in card">
      <Page title="Sign in" summary="See revenue, and manage payments, vouchers and offers.">
        <Form onSubmit={signIn.run}>
          {lapsed && <Notice tone="warn">The exchange no longer takes that token. Sign in again.</Notice>}
          <Field
            label="Admin token"
            type="password"
            required
            value={typed}
            onChange={setTyped}
            hint="The exchange's SCRIP_ADMIN_TOKEN. It stays in this tab's memory, so a reload signs you out."
          />
          <Failure error={refused ? refusal : signIn.error} />
          <Button type="submit" kind="primary" busy={signIn.busy}>
            Sign in
          </Button>
        </Form>
      </Page>
    </div>
  )
}
