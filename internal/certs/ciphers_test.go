package certs

import (
	"strings"
	"testing"
)

func TestCipherListsFollowOpenSSL(t *testing.T) {
	for list, want := range map[string]int{
		"":                                0,
		"HIGH:!aNULL:!MD5":                10,
		"ECDHE+AESGCM@SECLEVEL=2":         4,
		"!SHA1:DEFAULT":                   6,
		"ALL:-AES:AES128+aRSA":            4,
		"RC4 ECDHE-RSA-AES256-GCM-SHA384": 1,
		"CHACHA20,+AES,@STRENGTH,!aECDSA": 1,
	} {
		if suites, err := chooseSuites(list); err != nil || len(suites) != want {
			t.Errorf("%q allows %d suites, want %d: %v", list, len(suites), want, err)
		}
	}
	if suites, err := chooseSuites("RC4:3DES"); err == nil {
		t.Errorf("a list of broken ciphers allows %v", suites)
	}
}

func TestCipherTermsThatChangeNothingAreFound(t *testing.T) {
	for list, want := range map[string]string{
		"HIGH:!aNULL:!MD5:!SHA1@SECLEVEL=2": "",
		"HIGH:!SHA-1:!cbc":                  "!SHA-1 !cbc",
		"AESGCM:DHE-RSA-AES128-GCM-SHA256":  "DHE-RSA-AES128-GCM-SHA256",
		"DEFAULT@SECLEVEL=4":                "@SECLEVEL=4",
	} {
		if got := strings.Join(unusedTerms(list), " "); got != want {
			t.Errorf("%q has the unused terms %q, want %q", list, got, want)
		}
	}
}
