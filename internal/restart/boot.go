package restart

import "crypto/sha256"

// A BootID changes whenever the machine starts. The zero value is unknown.
type BootID = [16]byte

// CurrentBoot returns this machine's.
func CurrentBoot() BootID {
	text, err := readBootID()
	if err != nil || text == "" {
		return BootID{}
	}
	digest := sha256.Sum256([]byte(text))
	return BootID(digest[:16])
}
