package certs

import (
	"crypto/tls"
	"fmt"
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
// or only reorder (+). A term matches if the suite has all of its words.
func allows(list string, words []string) (allowed bool) {
	for _, term := range strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune(":, ", r) }) {
		if term, _, _ = strings.Cut(term, "@"); term == "" { // @SECLEVEL and @STRENGTH
			continue
		}
		wanted := strings.Split(strings.TrimLeft(term, "!-+"), "+")
		if slices.ContainsFunc(wanted, func(word string) bool { return !slices.Contains(words, word) }) {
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
