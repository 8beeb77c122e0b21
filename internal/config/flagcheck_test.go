package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestArgumentThatWouldLoseAProtectionIsRefused(t *testing.T) {
	for want, args := range map[string][]string{
		"-u: is empty":     {"-u", ""},
		"-l: is empty":     {"-l", " ,"},
		"-Y: is empty":     {"-Y", "users", "-Y", ""},
		"-B:":              {"-B", ""},
		"-P: its argument": {"-P", "-S"},
		"-e: its argument": {"-e", "--disable-flush-all"},
		"-f: its argument": {"-f 1.25 -F"},
		"-o hashpower:":    {"-o hashpower=20 -F"},
		"<nil>":            {"-p", "-1", "-D", "-", "-P", "my -pid"},
	} {
		if _, err := load(append([]string{"nhcd"}, args...)...); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%q gave %v, want %s", args, err, want)
		}
	}
}
