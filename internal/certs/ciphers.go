package certs

import (
	"crypto/tls"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// The words by which OpenSSL's cipher lists select suites.
const (
	everyWord = "ALL DEFAULT HIGH ECDHE EECDH ECDH kECDHE kEECDH "
	rsa       = " aRSA"
	ecdsa     = " aECDSA ECDSA"
	gcm       = " AES AESGCM TLSv1.2"
	cbc       = " AES CBC SHA SHA1 TLSv1 TLSv1.0"
	chacha    = " CHACHA20 TLSv1.2"
)

// suiteWords has the suites below TLS 1.3 that Go holds to be secure.
var suiteWords = map[uint16]string{
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256:       "ECDHE-ECDSA-AES128-GCM-SHA256 AES128" + ecdsa + gcm,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384:       "ECDHE-ECDSA-AES256-GCM-SHA384 AES256" + ecdsa + gcm,
	tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256: "ECDHE-ECDSA-CHACHA20-POLY1305" + ecdsa + chacha,
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA:          "ECDHE-ECDSA-AES128-SHA AES128" + ecdsa + cbc,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA:          "ECDHE-ECDSA-AES256-SHA AES256" + ecdsa + cbc,
	tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256:         "ECDHE-RSA-AES128-GCM-SHA256 AES128" + rsa + gcm,
	tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384:         "ECDHE-RSA-AES256-GCM-SHA384 AES256" + rsa + gcm,
	tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256:   "ECDHE-RSA-CHACHA20-POLY1305" + rsa + chacha,
	tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA:            "ECDHE-RSA-AES128-SHA AES128" + rsa + cbc,
	tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA:            "ECDHE-RSA-AES256-SHA AES256" + rsa + cbc,
}

// chooseSuites returns the suites that a list allows, or nil for Go's own choice if
// the list is empty. Go decides their order.
func chooseSuites(list string) (suites []uint16, err error) {
	for suite, words := range suiteWords {
		if allows(list, strings.Fields(everyWord+words)) {
			suites = append(suites, suite)
		}
	}
	if list != "" && suites == nil {
		return nil, fmt.Errorf("tls.ciphers: %q allows no suite that nhcd has; include one such as ECDHE+AESGCM", list)
	}
	return suites, nil
}

// allows goes through the terms of a list, which add a suite, remove it (-), ban it (!)
// or only reorder (+).
func allows(list string, words []string) (allowed bool) {
	for _, term := range terms(list) {
		if term, _, _ = strings.Cut(term, "@"); term == "" { // @SECLEVEL and @STRENGTH
			continue
		}
		if !matches(term, words) {
			continue
		}
		switch term[0] {
		case '!':
			return false
		case '-':
			allowed = false
		case '+':
		default:
			allowed = true
		}
	}
	return allowed
}

func terms(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune(":, ", r) })
}

// matches reports whether a suite has all the words of a term.
func matches(term string, words []string) bool {
	wanted := strings.Split(strings.TrimLeft(term, "!-+"), "+")
	return !slices.ContainsFunc(wanted, func(word string) bool { return !slices.Contains(words, word) })
}

var (
	// absentFamily matches the usual bans of suites that nhcd does not have in any case.
	absentFamily = regexp.MustCompile(`^[!-]([ae]?NULL|EXP(ORT)?|LOW|MEDIUM|3?DES|RC[24]|MD5|IDEA|SEED|CAMELLIA|ARIA|AESCCM8?|` +
		`k?(PSK|SRP|RSA|DHE?|EDH)|a?DSS|ADH|AECDH|SSLv[23]|SHA(256|384))$`)
	// strictLevel matches the security levels that ask for more than nhcd's suites and keys need have.
	strictLevel = regexp.MustCompile(`@SECLEVEL=[3-9]`)
)

// unusedTerms returns the terms of a list that change nothing here, such as a misspelt ban.
func unusedTerms(list string) (unused []string) {
	for _, whole := range terms(list) {
		term, _, _ := strings.Cut(whole, "@")
		used := term == "" || absentFamily.MatchString(term)
		for _, words := range suiteWords {
			used = used || matches(term, strings.Fields(everyWord+words))
		}
		if !used {
			unused = append(unused, term)
		}
		unused = append(unused, strictLevel.FindAllString(whole, 1)...)
	}
	return unused
}
