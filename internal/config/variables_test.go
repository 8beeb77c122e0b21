package config

import "testing"

func TestVariableThatSeemsMeantAsAKeyIsRefused(t *testing.T) {
	var trials []trial
	for variable, cure := range map[string]string{
		"NHCD_THREDS=2":            "did you mean NHCD_THREADS?",
		"NHCD_AUTH_FIEL=u":         "did you mean NHCD_AUTH_FILE?",
		"NHCD_AUTH.FILE=u":         "did you mean NHCD_AUTH_FILE?",
		"nhcd_auth_file=u":         "did you mean NHCD_AUTH_FILE?",
		"NHCD_Evictions=":          "did you mean NHCD_EVICTIONS?",
		"NHCD_VERIFY=require":      "did you mean NHCD_TLS_VERIFY?",
		"NHCD_AUTH=u":              "NHCD_AUTH_FILE",
		"NHCD_TLS=on":              "NHCD_TLS_CERT",
		"NHCD_TLS_PORT=11212":      "sets no key",
		"NHCD_ALLOW_EVERYTHING=no": "NHCD_ALLOW_DUMP",
		"NHCD_NHC_POLICY=off":      "NHCD_NHC_SCHEDULER",
		"NHCD_TIERS_0=dram":        "sets no key",
		"NHCD_PASSWORD=secret":     "NHCD_AUTH_FILE",
		"NHCD_USE_SSL=1":           "NHCD_TLS_CERT",
		"NHCD_CONFIG=nhcd.yaml":    "--config",
	} {
		trials = append(trials, trial{variables: variable, refusal: cure})
	}
	runTrials(t, trials)
}

func TestVariableOfAnotherProgramGetsAWarning(t *testing.T) {
	runTrials(t, []trial{
		{variables: "NHCD_TIERS_1_SIZE=1g", warning: "no tiers[1]"},
		{variables: "NHCD_BIN=/bin/nhcd", warning: "NHCD_BIN sets no key"},
		{variables: "NHCD_VERSION=1", warning: "NHCD_VERSION sets no key"},
		{variables: "NHCD_PATH=/opt", warning: "NHCD_PATH sets no key"},
		{variables: "NHCD_AUTHOR=ann", warning: "NHCD_AUTHOR sets no key"},
		{variables: "NHCD_PORT=11211", warning: "NHCD_PORT sets no key"},
		{variables: "NHCD_CONFIG=c", yaml: "threads: 1", warning: "NHCD_CONFIG sets no key"},
	})
}

func TestServiceLinksPassInSilence(t *testing.T) {
	var variables string
	for _, service := range []string{"NHCD", "NHCD_TLS", "NHCD_ADMIN", "NHCD_TIERS_1"} {
		for _, rest := range []string{
			"SERVICE_HOST=10.0.0.1", "SERVICE_PORT=11211", "SERVICE_PORT_TLS=11212", "PORT=tcp://10.0.0.1:11211",
			"PORT_11211_TCP=tcp://10.0.0.1:11211", "PORT_11211_UDP_ADDR=10.0.0.1", "NAME=/web/nhcd", "ENV_NHCD_AUTH_FILE=u",
		} {
			variables += " " + service + "_" + rest
		}
	}
	runTrials(t, []trial{{variables: variables}})
}
