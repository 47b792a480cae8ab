export const style = `
:root { color-scheme: light dark; --paper: #faf9f6; --ink: #1d1c1a; --soft: #5d5a54; --line: #8c887f; --rule: #dedbd3;
  --accent: #1f5c4a; --on-accent: #fff; --alarm: #a1280f }
@media (prefers-color-scheme: dark) {
  :root { --paper: #171716; --ink: #eceae4; --soft: #aba79e; --line: #77736b; --rule: #383733;
    --accent: #86d0b6; --on-accent: #10201a; --alarm: #ffa38e }
}
* { box-sizing: border-box }
[hidden] { display: none !important }
body { margin: 0; background: var(--paper); color: var(--ink); font: 1rem/1.5 system-ui, sans-serif }
main { max-width: 30rem; margin: clamp(1rem, 8vh, 5rem) auto; padding: 0 1.25rem 2rem; overflow-wrap: anywhere }
h1 { margin: .25rem 0 1rem; font-size: 1.45rem; line-height: 1.25 }
h2, legend { margin: 0 0 .5rem; padding: 0; font-size: 1rem; font-weight: 600 }
h2:focus { outline: none }
p { margin: .5rem 0 }
dl { display: grid; grid-template-columns: auto 1fr; gap: .35rem 1rem; margin: 1rem 0 }
dt { white-space: nowrap }
dd { margin: 0 }
dt, small, .soft { color: var(--soft) }
small { display: block; font-size: .875rem }
form { margin-top: 1.25rem; padding-top: 1.25rem; border-top: 1px solid var(--rule) }
fieldset { min-width: 0; margin: 1rem 0 0; padding: 0; border: 0 }
label { display: block; margin: 1rem 0 }
label.choice { display: flex; gap: .65rem; align-items: baseline; margin: .5rem 0 }
input, select, button { font: inherit; color: inherit; accent-color: var(--accent) }
input:not([type=radio], [type=checkbox]), select, button { display: block; width: 100%; min-height: 2.75rem;
  margin: .35rem 0; padding: .5rem .75rem; border: 1px solid var(--line); border-radius: .4rem; background: var(--paper) }
button { margin: .5rem 0; font-weight: 600; cursor: pointer }
button.first { border-color: var(--accent); background: var(--accent); color: var(--on-accent) }
[aria-busy=true] button { opacity: .6; cursor: progress }
a { display: inline-block; padding: .6rem 0; color: var(--accent) }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px }
#ends select { max-width: 10rem }
.alarm { color: var(--alarm) }
`
