export const redirectStatuses = [301, 302, 303, 307, 308]

/**
 * A browser hides a redirect from a script, and its receipt with it. A request with this header gets it as a 200,
 * which has the real status in `redirectStatusHeader`.
 */
export const readableRedirect = ['scrip-redirect', 'readable'] as const

export const redirectStatusHeader = 'scrip-redirect-status'
