import type { ComponentChildren } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { redirectStatuses } from '../../src/values/redirect.js'
import { useAction, useLoad } from '../ui/async.js'
import { Button } from '../ui/button.js'
import { Code } from '../ui/copy.js'
import { download } from '../ui/download.js'
import { counted } from '../ui/format.js'
import { Empty, Failure, Loading, Notice } from '../ui/states.js'
import { isCharged } from '../wallet/paid-call.js'

const mostShown = 200_000

interface Props {
  readonly response: Response
  readonly url: string
  /** Asks for a paid answer once more, under the same charge. */
  readonly again?: (() => Promise<Response>) | undefined
}

/** A service's answer. It is never part of this page: text stays text, and HTML runs in a sandbox. */
export function Content({ response: first, url, again }: Props) {
  const [response, setResponse] = useState(first)
  const ask = useAction(async () => {
    const copy = await again?.()
    if (copy && isCharged(copy)) return setResponse(copy)
    throw new Error(
      `The answer did not come again (status ${copy?.status}). Ask later, or take the receipt to the seller.`,
    )
  })
  const location = redirectStatuses.includes(response.status) && response.headers.get('location')
  if (location) return <Redirect location={location} from={url} />
  const remedy = again && isCharged(first) && (
    <>
      <Notice tone="warn">
        You have paid, but the answer broke off. Keep this open and ask again: that cannot charge you twice.
      </Notice>
      <Failure error={ask.error} />
      <div class="row">
        <Button kind="primary" busy={ask.busy} onClick={ask.run}>
          Ask again
        </Button>
      </div>
    </>
  )
  return <Body key={response} response={response} url={url} remedy={remedy} />
}

/** Only a web address becomes a link. It opens in another tab, since leaving this one would lose the answer. */
function Redirect({ location, from }: { location: string; from: string }) {
  const target = URL.canParse(location, from) ? new URL(location, from) : undefined
  const address = target && /^https?:$/.test(target.protocol) ? target.href : undefined
  return (
    <div class="stack">
      <Code title="The service redirects to" text={address ?? location} />
      {address && (
        <div class="row">
          <a class="button primary" href={address} target="_blank" rel="noopener noreferrer">
            Open the address
          </a>
        </div>
      )}
    </div>
  )
}

/** `remedy` takes the place of the error if the body breaks off. */
function Body({ response, url, remedy }: { response: Response; url: string; remedy: ComponentChildren }) {
  const type = response.headers.get('content-type')?.toLowerCase() ?? ''
  const kind = /^(text\/html|application\/xhtml)/.test(type)
    ? 'page'
    : type.startsWith('image/')
      ? 'image'
      : /^text\/|json|[/+]xml|javascript/.test(type) && 'text'
  const [text, setText] = useState('')
  const body = useLoad((signal) => read(response, signal, kind === 'text' ? setText : undefined), [response])
  const blob = body.value
  const name = /filename="?([^";]+)/.exec(response.headers.get('content-disposition') ?? '')?.[1]
  return (
    <div class="stack">
      {kind === 'text' && text && <Code title={type.replace(/;.*/, '')} text={blob ? indented(text, type) : text} />}
      {blob && kind === 'page' && <Sandbox page={blob} url={url} />}
      {blob && kind === 'image' && <Picture image={blob} />}
      {blob?.size === 0 && <Empty title="The answer has no body" />}
      {!blob && !body.error && <Loading>Receiving</Loading>}
      {!!body.error && (remedy || <Failure error={body.error} />)}
      {!!blob?.size && (
        <div class="row">
          <Button onClick={() => download(blob, name ?? (new URL(url).pathname.split('/').pop() || 'answer'))}>
            Download
          </Button>
          <small>
            {counted(blob.size, 'byte')}
            {text.length >= mostShown && ', of which the start is shown'}
          </small>
        </div>
      )}
    </div>
  )
}

/** Reports text as it arrives, so that a stream is seen to flow. */
async function read(response: Response, signal: AbortSignal, onText?: (text: string) => void): Promise<Blob> {
  const chunks: Uint8Array<ArrayBuffer>[] = []
  const type = response.headers.get('content-type') ?? ''
  const decoder = decoderFor(type)
  let text = ''
  function write(chunk: Uint8Array<ArrayBuffer>) {
    chunks.push(chunk)
    if (!onText || text.length >= mostShown) return
    text += decoder.decode(chunk, { stream: true })
    onText(text.slice(0, mostShown))
  }
  await response.body?.pipeTo(new WritableStream({ write }), { signal })
  return new Blob(chunks, { type })
}

function decoderFor(type: string): TextDecoder {
  try {
    return new TextDecoder(/charset="?([\w-]+)/i.exec(type)?.[1])
  } catch {
    return new TextDecoder()
  }
}

/** JSON is indented only if that changes nothing else, as it would a number too long for a double. */
function indented(text: string, type: string): string {
  try {
    const value = type.includes('json') && JSON.parse(text)
    return JSON.stringify(value) === text.trim() ? JSON.stringify(value, null, 2) : text
  } catch {
    return text
  }
}

function Sandbox({ page, url }: { page: Blob; url: string }) {
  const [frame, setFrame] = useState<Window | null>(null)
  useEffect(() => {
    // A sandboxed frame has no origin to name.
    page.arrayBuffer().then((bytes) => frame?.postMessage({ html: decoderFor(page.type).decode(bytes), url }, '*'))
  }, [frame])
  return (
    <iframe
      class="sandbox"
      title="The paid page"
      sandbox="allow-scripts"
      src="/scrip/frame"
      onLoad={(event) => setFrame(event.currentTarget.contentWindow)}
    />
  )
}

/** By a data URL, which has no origin even when an SVG is opened in a tab of its own. */
function Picture({ image }: { image: Blob }) {
  const [source, setSource] = useState<string>()
  useEffect(() => {
    const reader = new FileReader()
    reader.onload = () => setSource(String(reader.result))
    reader.readAsDataURL(image)
  }, [image])
  return source ? <img class="picture" src={source} alt="What the service sent" /> : null
}
