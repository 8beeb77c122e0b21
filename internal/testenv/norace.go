//go:build !race

package testenv

// RaceDetector says whether the build has the race detector.
const RaceDetector = false
