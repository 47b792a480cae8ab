const words = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/))

/** The domains that a typo is corrected to. Of two that are equally near, the earlier wins. */
export const typoTargets = words(`
  gmail.com yahoo.com hotmail.com outlook.com icloud.com aol.com live.com googlemail.com protonmail.com proton.me
  hotmail.co.uk hotmail.fr hotmail.de hotmail.it hotmail.es yahoo.co.uk yahoo.fr yahoo.de yahoo.co.jp yahoo.com.br
  outlook.fr outlook.de comcast.net verizon.net sbcglobal.net bellsouth.net btinternet.com orange.fr wanadoo.fr
  laposte.net t-online.de gmx.de gmx.net web.de libero.it yandex.ru yandex.com mail.ru naver.com fastmail.com
  rediffmail.com`)

export const freeProviders: ReadonlySet<string> = new Set([
  ...typoTargets,
  ...words(`
    email.com mail.com ymail.com rocketmail.com msn.com me.com mac.com aim.com pm.me protonmail.ch gmx.com gmx.at
    gmx.ch gmx.fr gmx.us zoho.com zohomail.com tuta.com tuta.io tutanota.com tutanota.de hey.com hushmail.com
    fastmail.fm mailbox.org posteo.de freenet.de online.de free.fr sfr.fr neuf.fr virgilio.it tiscali.it alice.it
    att.net cox.net charter.net earthlink.net juno.com sky.com bigpond.com shaw.ca rogers.com seznam.cz wp.pl o2.pl
    onet.pl interia.pl ukr.net bk.ru list.ru inbox.ru rambler.ru ya.ru yandex.ua yandex.by yandex.kz qq.com 163.com
    126.com foxmail.com sina.com sohu.com yeah.net daum.net hanmail.net uol.com.br bol.com.br terra.com.br inbox.com
    live.co.uk live.fr live.de live.it live.nl live.ca live.cn live.com.au hotmail.ca hotmail.nl hotmail.be hotmail.se
    hotmail.ch hotmail.dk hotmail.no hotmail.fi hotmail.gr hotmail.cl hotmail.co.jp hotmail.co.nz hotmail.com.br
    hotmail.com.ar hotmail.com.au outlook.es outlook.it outlook.be outlook.jp outlook.in outlook.com.br yahoo.ca
    yahoo.es yahoo.it yahoo.in yahoo.ie yahoo.gr yahoo.se yahoo.dk yahoo.co.in yahoo.co.id yahoo.co.nz yahoo.com.au
    yahoo.com.ar yahoo.com.mx yahoo.com.sg yahoo.com.ph yahoo.com.tw yahoo.com.hk aol.co.uk aol.de aol.fr`),
])

/** Domains of their own, though one slip away from a provider's. */
export const lookalikes = words('cloud.com horizon.net verizon.com comcast.com orange.com never.com paver.com')

export const roles = words(`
  abuse accounting accounts admin administrator billing booking bookings careers compliance contact customerservice
  dev devops do-not-reply donotreply enquiries feedback finance hello help helpdesk hostmaster hr info inquiries
  invoices it jobs kontakt legal mail mailer-daemon marketing media newsletter no-reply no_reply noc noreply
  notifications office ops orders postmaster press privacy reception recruiting root sales security service staff
  support sysadmin team webmaster`)

/** The mail hosts of services that hold unused domains. Subdomains count. */
export const parkingHosts = words(`
  above.com afternic.com bodis.com cashparking.com dan.com domainmarket.com fabulous.com h-email.net hugedomains.com
  mb5p.com m2bp.com park-mx.com parked.com parkingcrew.net parklogic.com pickelhost.com sedo.com sedoparking.com
  skenzo.com smartname.com undeveloped.com uniregistrymarket.link voodoo.com`)

export const shorteners = words(`
  adf.ly amzn.to bit.do bit.ly bitly.com bl.ink buff.ly clck.ru cutt.ly dlvr.it fb.me goo.gl ift.tt is.gd j.mp lnkd.in
  ow.ly rb.gy rebrand.ly s.id short.gy shorte.st shorturl.at soo.gd t.co t.ly tiny.cc tiny.one tinyurl.com trib.al v.gd`)

export const riskyTlds = words(`
  bond buzz cam cf cfd click country cyou download ga gq icu loan men ml mov racing rest sbs stream tk top win xyz zip`)

/** Words that ask a reader to act on an account. */
export const baitWords = words(`
  account accounts banking billing confirm login logon password recover recovery secure security signin suspended
  unlock update verification verify wallet`)

export const imitatedBrands = words(`
  amazon apple appleid binance chase coinbase dhl docusign dropbox ebay facebook google icloud instagram metamask
  microsoft netflix office365 outlook paypal wellsfargo whatsapp`)

/** Whether a name, or a domain that it lies under, is in a list. */
export function isUnder(name: string, list: ReadonlySet<string>): boolean {
  for (let rest = name; rest.includes('.'); rest = rest.slice(rest.indexOf('.') + 1)) if (list.has(rest)) return true
  return false
}
