package main

import (
	"slices"
	"strings"
	"testing"
)

// unitSetting returns the values that the unit gives a key.
func unitSetting(key string) (values []string) {
	for line := range strings.Lines(string(embedded("nhcd.service"))) {
		if value, ok := strings.CutPrefix(strings.TrimSpace(line), key+"="); ok {
			values = append(values, value)
		}
	}
	return values
}

func TestUnitLetsEveryLoopLockItsRing(t *testing.T) {
	if limit := unitSetting("LimitMEMLOCK"); !slices.Equal(limit, []string{"infinity"}) {
		t.Errorf("LimitMEMLOCK is %q", limit)
	}
}

func TestUnitKeepsATierInSharedMemoryOverAStop(t *testing.T) {
	// DynamicUser implies RemoveIPC, and logind does the same to all but system users.
	if !slices.Equal(unitSetting("RemoveIPC"), []string{"no"}) || unitSetting("DynamicUser") != nil ||
		!strings.Contains(string(embedded("postinst")), "useradd --system ") {
		t.Error("systemd would delete the files of the service's user in /dev/shm")
	}
}
