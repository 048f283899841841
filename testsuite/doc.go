// Package testsuite tests the real binaries from outside, and the manual's examples.
package testsuite
