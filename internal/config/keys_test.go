package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

const twoTiers = "tiers:\n- {kind: dram, size: 8m}\n- {kind: flash, size: 8m, path: f}\n"

func TestUnknownKeyIsRefusedInEverySpelling(t *testing.T) {
	for yaml, want := range map[string]string{
		"auth.fiel: users":             "auth.fiel: unknown key; did you mean auth.file?",
		"TLS.Verfy: require":           "tls.verfy: unknown key; did you mean tls.verify?",
		"autth.file: users":            "did you mean auth.file?",
		"auth_file: users":             "did you mean auth.file?",
		"autth: {}":                    "did you mean auth?",
		"autth:":                       "did you mean auth?",
		"auth: {fiel: {}}":             "did you mean file?",
		"auth: {<<: {fiel: users}}":    "did you mean file?",
		"auth: [{file: users}]":        "is not a block",
		"auth.file.name: users":        "auth.file takes a value",
		".threads: 2":                  "unknown key",
		"'': {threads: 2}":             "unknown key",
		"~: 2":                         "unknown key",
		"listen.0: a:1":                "listen takes a value",
		"listen: [~]":                  "listen: entry 1 is empty",
		"tiers.0.sise: 1g":             "tiers[0].sise: unknown key; did you mean tiers.0.size?",
		twoTiers + "tiers.2.size: 1g":  "the list ends at tiers[1]",
		twoTiers + "tiers.size: 1g":    "tiers.size: unknown key",
		twoTiers + "tiers.01.size: 1g": "tiers.01.size: unknown key",

		"tiers: [{kind: dram, size: 8m, nhc.schedular: off}]": "did you mean nhc.scheduler?",

		"auth: {file: a}\nauth.file: b":                                    "auth.file: is set twice",
		"<<: {Auth: {file: a}}\nauth: {sasl_file: b}":                      "auth: is set twice",
		"tiers.0: {size: 1g}\ntiers.0.size: 2g":                            "is set twice",
		"tiers: [{kind: dram, size: 8m, nhc.step: 0.1, nhc: {step: 0.2}}]": "is set twice",
	} {
		if _, err := Parse(yaml); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v, want %q", yaml, err, want)
		}
	}
}

func TestDottedAndMergedKeysMeanWhatNestedOnesDo(t *testing.T) {
	const flash = "- {kind: flash, size: 8m, path: f}\n"
	want, err := Parse("auth: {file: u}\ntiers:\n- {kind: dram, size: 16m, nhc: {scheduler: orthus}}\n" + flash)
	testenv.Must(t, err)
	for _, yaml := range []string{
		"Auth.File: u\ntiers:\n- {kind: dram, size: 16m, nhc.scheduler: orthus}\n" + flash,
		"auth.file: u\ntiers.0.size: 16m\ntiers.0.nhc: {scheduler: orthus}\n" + twoTiers,
		"<<: {auth.file: u}\ntiers:\n- {kind: dram, size: 16m, nhc: {scheduler: orthus}}\n- {<<: {kind: flash, size: 1g}, size: 8m, path: f}",
	} {
		if got, err := Parse(yaml); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", yaml, got, err)
		}
	}
}
