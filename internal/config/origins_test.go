package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// A trial is one way to configure nhcd, and what must be said of it: nothing, unless it has
// a part of the refusal or of the only warning.
type trial struct{ yaml, variables, flags, refusal, warning string }

func (c trial) load(t *testing.T) (*Config, error) {
	for variable := range strings.FieldsSeq(c.variables) {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
	args := []string{"nhcd"}
	if c.yaml != "" {
		file := filepath.Join(t.TempDir(), "config.yaml")
		testenv.Must(t, os.WriteFile(file, []byte(c.yaml), 0o600))
		args = append(args, "--config", file)
	}
	return load(append(args, strings.Fields(c.flags)...)...)
}

func runTrials(t *testing.T, trials []trial) {
	for _, c := range trials {
		t.Run("", func(t *testing.T) {
			cfg, err := c.load(t)
			switch {
			case err != nil:
				if c.refusal == "" || !strings.Contains(err.Error(), c.refusal) {
					t.Errorf("%+v: refused with %v", c, err)
				}
			case c.refusal != "", len(cfg.Warnings) != min(len(c.warning), 1), !strings.Contains(strings.Join(cfg.Warnings, ""), c.warning):
				t.Errorf("%+v: accepted, with the warnings %q", c, cfg.Warnings)
			}
		})
	}
}

func TestEmptyProtectionIsRefused(t *testing.T) {
	var trials []trial
	for key := range strings.FieldsSeq(`auth.file auth.sasl_file tls.cert tls.verify tls.min_version
		allow.flush_all allow.dump allow.watch allow.shutdown evictions`) {
		trials = append(trials,
			trial{yaml: key + ":", refusal: key + ": is empty"},
			trial{yaml: key + ": ' '", refusal: key + ": is empty"},
			trial{variables: variableOf(key) + "=", refusal: variableOf(key) + ": is empty"})
	}
	runTrials(t, append(trials,
		trial{yaml: "allow: {dump: ~}", refusal: "allow.dump: is empty"},
		trial{yaml: "auth: {file: u}", variables: "NHCD_AUTH_FILE=", refusal: "NHCD_AUTH_FILE: is empty"}))
}

func TestEmptyValueMayBeFilledByWhatBeatsIt(t *testing.T) {
	runTrials(t, []trial{
		{yaml: "auth: {file: ''}", variables: "NHCD_AUTH_FILE=u"},
		{variables: "NHCD_AUTH_FILE=", flags: "-Y u"},
		{yaml: "auth:", flags: "-Y u"},
		{yaml: "auth:\nauth.file: u"},
	})
}

func TestOtherEmptyValuesGetAWarning(t *testing.T) {
	runTrials(t, []trial{
		{yaml: "threads:", warning: "threads is empty"},
		{yaml: "threads: ''", warning: "threads is empty"},
		{yaml: "auth:", warning: "auth is empty"},
		{yaml: "tls: {}", warning: "tls is empty"},
		{yaml: "tiers:", warning: "tiers is empty"},
		{yaml: "tiers: ''", warning: "tiers is empty"},
		{yaml: "tiers: [{kind: dram, size: 8m, name: }]", warning: "tiers[0].name is empty"},
		{yaml: "# nothing", warning: "sets nothing"},
		{variables: "NHCD_ADMIN=", warning: "NHCD_ADMIN is empty"},
	})
}

func TestBlankVariableLeavesTheFilesValue(t *testing.T) {
	t.Setenv("NHCD_TLS_CIPHERS", " ")
	cfg, err := trial{yaml: "tls: {cert: c, ciphers: AESGCM}"}.load(t)
	if testenv.Must(t, err); cfg.TLS.Ciphers != "AESGCM" {
		t.Errorf("the ciphers are %q", cfg.TLS.Ciphers)
	}
}
