/** Why a domain takes no mail, or, for the last two, how it is taken to. */
export type MxReason =
  | 'unknown_tld'
  | 'domain_not_found'
  | 'no_records'
  | 'null_mx'
  | 'private_address'
  | 'mx_unresolvable'
  | 'parked_domain'
  | 'implicit_mx'
  | 'lookup_failed'

/** `passed` is `null` for a check that was skipped. Results for one domain share these objects. */
export interface EmailChecks {
  readonly syntax: { readonly passed: boolean; readonly detail: string | null }
  readonly dns_mx: {
    readonly passed: boolean | null
    readonly records: readonly string[]
    readonly reason: MxReason | null
    readonly skipped: boolean
  }
  readonly dnsbl: { readonly passed: boolean | null; readonly listed_on: readonly string[]; readonly skipped: boolean }
  readonly disposable: { readonly passed: boolean | null; readonly is_disposable: boolean }
  readonly domain_age: { readonly passed: boolean | null; readonly age_days: number | null; readonly skipped: boolean }
  readonly smtp: {
    readonly passed: boolean | null
    readonly catch_all: boolean | null
    /** The server's reply to `RCPT TO`. */
    readonly code: number | null
    readonly skipped: boolean
  }
}

export interface EmailResult {
  readonly email: string
  readonly recommended_action: 'send' | 'review' | 'skip' | 'block'
  readonly action_reason:
    | 'all_checks_passed'
    | 'syntax_invalid'
    | 'disposable_domain'
    | 'dnsbl_listed'
    | 'no_mx_records'
    | 'parked_domain'
    | 'young_domain'
    | 'low_confidence'
    | 'medium_confidence'
  readonly typo_suggestion: string | null
  readonly typo_confidence: number | null
  readonly is_valid: boolean
  readonly confidence_score: number
  readonly is_role_account: boolean
  readonly is_free_provider: boolean
  readonly checks: EmailChecks
  readonly processing_time_ms: number
}

export type RiskFlag =
  | 'url_shortener'
  | 'high_risk_tld'
  | 'phishing_keywords'
  | 'ip_address_host'
  | 'long_redirect_chain'
  | 'non_standard_port'
  | 'excessive_url_length'
  | 'many_subdomains'

export type UrlError =
  | 'invalid_url_format'
  | 'ssrf_blocked'
  | 'dns_resolution_failed'
  | 'dns_unavailable'
  | 'timeout'
  | 'connection_refused'
  | 'connection_failed'
  | 'ssl_invalid'
  | 'invalid_redirect'
  | 'redirect_loop'
  | 'too_many_redirects'
  | 'server_error'

export interface Hop {
  readonly from: string
  readonly to: string
  readonly status: number
}

export interface UrlResult {
  readonly url: string
  readonly recommended_action: 'safe' | 'review' | 'block'
  readonly action_reason:
    | 'all_checks_passed'
    | 'ssrf_blocked'
    | 'dns_resolution_failed'
    | 'invalid_url_format'
    | 'not_reachable'
    | 'high_risk_score'
    | 'phishing_keywords_in_hostname'
    | 'ip_address_host'
    | 'url_shortener'
    | 'long_redirect_chain'
  readonly risk_score: number
  readonly risk_flags: readonly RiskFlag[]
  readonly is_alive: boolean
  readonly status_code: number | null
  readonly final_url: string | null
  readonly redirect_chain: readonly Hop[]
  readonly dns_resolved: boolean
  readonly error: UrlError | null
  readonly processing_time_ms: number
}

export interface DomainResult {
  readonly domain: string
  /** `null` when DNS gave no answer. */
  readonly has_mx: boolean | null
  readonly mx_records: readonly string[]
  readonly is_disposable: boolean
  readonly is_parked: boolean
  readonly age_days: number | null
  readonly registrar: string | null
  readonly ssl_valid: boolean | null
  readonly ssl_expires_in_days: number | null
  readonly recommended_action: 'trusted' | 'review' | 'block'
  readonly action_reason:
    | 'established_domain'
    | 'young_domain'
    | 'ssl_invalid'
    | 'parked_domain'
    | 'disposable_domain'
    | 'no_mx_records'
    | 'age_unknown'
  readonly processing_time_ms: number
}

export interface Classified {
  readonly item: string
  readonly classification: 'obviously_invalid' | 'needs_check' | 'looks_good'
  readonly reason: string
}
