// Runs before each test file. Libraries in this field default to public nodes and facilitators, and a test that forgot
// to pass its own would otherwise send them a payment.
import './loopback-preload.js'

// Every Node process that a test spawns with this environment is confined too.
const preload = `--import=${new URL('./loopback-preload.js', import.meta.url).href}`
const options = process.env.NODE_OPTIONS ?? ''
if (!options.includes(preload)) process.env.NODE_OPTIONS = `${options} ${preload}`.trim()
