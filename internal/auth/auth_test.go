package auth

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

func TestOnlyWholePairsAreAdmittedAndABadLineIsNotQuoted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users")
	testenv.Must(t, os.WriteFile(path, []byte("\uFEFFann:a b:c\r\n\nbob@here:pw"), 0o600))
	users, err := Load(path, "here")
	testenv.Must(t, err)

	testenv.Must(t, os.WriteFile(path, []byte("eve:x\nhunter2\n"), 0o600))
	if _, err := Load(path, ""); err == nil || !strings.Contains(err.Error(), "line 2") || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a line without a colon gave %v", err)
	}
	for pair, want := range map[[2]string]bool{
		{"ann", "a b:c"}: true, {"bob", "pw"}: true, {"bob@here", "pw"}: true,
		{"ann", "a b"}: false, {"ann", "pw"}: false, {"bo", "bpw"}: false, {"", ""}: false, {"eve", "x"}: false,
	} {
		if got := users.Admit([]byte(pair[0]), []byte(pair[1])); got != want {
			t.Errorf("%q: admitted is %v", pair, got)
		}
	}
}

func TestLineThatAdmitsMoreThanItSeemsToGetsAWarning(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	path := filepath.Join(t.TempDir(), "users")
	for line, warns := range map[string]bool{"bob:": true, "# bob:hunter2": true, "bob:#hunter2": false} {
		var log strings.Builder
		slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
		testenv.Must(t, os.WriteFile(path, []byte("ann:x\n"+line), 0o600))
		_, err := Load(path, "")
		if testenv.Must(t, err); strings.Contains(log.String(), "line=2") != warns || strings.Contains(log.String(), "hunter2") {
			t.Errorf("%q gave the log %q", line, log.String())
		}
	}
}
