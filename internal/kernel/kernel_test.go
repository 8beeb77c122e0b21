package kernel

import "testing"

func TestReleasesAreComparedByTheirNumbers(t *testing.T) {
	for release, want := range map[string]bool{
		"6.1.0-37-amd64": false, "6.12.0-55.el10.x86_64": false, "6.14.11": false, "6.15.0-rc3": false, "2.6.78": false, "": false,
		"6.15.0": true, "6.18.44-generic": true, "7.0.1": true,
	} {
		if Release(release).AtLeast(6, 15) != want {
			t.Errorf("%q: want %v", release, want)
		}
	}
}
