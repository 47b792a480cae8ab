import type { ComponentChildren } from 'preact'

/** One of an `ol` of class `steps`. */
export function Step(props: { title: string; about: string; done: boolean; children: ComponentChildren }) {
  return (
    <li class={props.done ? 'stack done' : 'stack'}>
      <div>
        <h2>
          {props.title}
          {props.done && <span class="unseen">, done</span>}
        </h2>
        <p class="muted">{props.about}</p>
      </div>
      {props.children}
    </li>
  )
}
