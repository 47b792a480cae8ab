import iconv from 'iconv-lite'

/** In the order that settles a tie. */
const LATIN = ['windows-1252', 'windows-1250', 'macintosh', 'cp850', 'iso-8859-2']
const OTHER = ['windows-1251', 'shift_jis', 'euc-kr', 'gb18030', 'big5', 'windows-1253', 'windows-1255', 'windows-1256']
const WINDOWS_NAMES: Readonly<Record<string, string>> = {
  'iso-8859-2': 'windows-1250',
  'iso-8859-7': 'windows-1253',
  'iso-8859-8': 'windows-1255',
  'iso-8859-9': 'windows-1254',
}

/** What a wrong code page makes of words: signs, rare letters or capitals within them, and scripts run together. */
const ODDITIES = [
  /[\ufffd\u0080-\u009f\p{Co}\u2500-\u25ff\uff61-\uff9fƒˆ‡¤¦¨¯¸˘˛ˇ]/gu,
  /(?<=\p{L})[^\p{L}\p{M}\p{ASCII}’´–—\u00a0\u3000-\u30ff\uff00-\uff60](?=\p{L})/gu,
  /(?<!\p{L})[^\p{L}\p{ASCII}‘“„«¿¡€£\u00a0\u3000-\u30ff\uff00-\uff60](?=\p{Ll})/gu,
  /(?<=\p{L})[‚„¹³¼½¾±¶¥£]/gu,
  /(?<=\p{Ll})(?![A-Z])\p{Lu}/gu,
  /[a-z][^\P{L}\p{sc=Latin}]|[^\P{L}\p{sc=Latin}][a-z]/gu,
  /(?:(?![a-zA-Z])\p{sc=Latin}){4}/gu,
  /\p{sc=Hangul}\p{sc=Han}|\p{sc=Han}\p{sc=Hangul}/gu,
]

/**
 * Names the code page of text that is not UTF-8. chardet knows languages, and is often wrong about a few names. So
 * the reading with the fewest oddities wins, and chardet's choice goes first only where it has enough to go on.
 */
export async function guessCodePage(sample: Buffer): Promise<string> {
  const words = (sample.toString('latin1').match(/[0-9@-\xff]+/g) ?? []).filter((word) => /[\x80-\xff]/.test(word))
  const bytes = Buffer.from(` ${words.join(' ')} `, 'latin1')
  const { analyse } = await import('chardet')
  const [best, next] = analyse(bytes).map(({ name, confidence }) => {
    const lower = name.toLowerCase()
    return { name: WINDOWS_NAMES[lower] ?? lower.replace(/^iso-8859-1$/, 'windows-1252'), confidence }
  })
  const isSure = best && best.confidence >= 20 && best.confidence >= 1.5 * (next?.confidence ?? 0)
  const hinted = isSure && words.length >= 5 && !best.name.startsWith('utf') ? [best.name] : []
  const readings = [...hinted, ...LATIN, ...OTHER]
    .filter((name) => iconv.encodingExists(name))
    .map((name) => {
      const text = iconv.decode(bytes, name)
      return { name, faults: ODDITIES.reduce((sum, oddity) => sum + (text.match(oddity)?.length ?? 0), 0) }
    })
  // One odd name among many is no reason to leave a likelier code page.
  const tolerated = Math.min(...readings.map(({ faults }) => faults)) + words.length / 50
  return readings.find(({ faults }) => faults <= tolerated)?.name ?? 'windows-1252'
}
