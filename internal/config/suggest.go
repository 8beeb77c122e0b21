package config

import "strings"

// fold removes the differences between write-back, Write_Back and "write back".
func fold(word string) string {
	return strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(word))
}

// nearest returns the known word that a word is most likely meant as, or "" if none is near.
func nearest(word string, known []string) (best string) {
	word = fold(word)
	least := tolerance(word) + 1
	for _, candidate := range known {
		d := distance(word, fold(candidate))
		if d >= least && best == "" && len(word) >= 4 && strings.Contains(fold(candidate), word) {
			best = candidate // a part of it, such as connections
		}
		if d < least {
			best, least = candidate, d
		}
	}
	return best
}

// tolerance is how many slips of the hand a folded word may have.
func tolerance(word string) int { return min(1+len(word)/5, 3) }

// isMisspelling reports whether a word is near the whole of a known one, and not only a part of it.
func isMisspelling(word, known string) bool {
	return distance(fold(word), fold(known)) <= tolerance(fold(word))
}

// distance counts the letters to add, drop, change or swap to get from a to b.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1], d[i-2][j-2])
			default:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
