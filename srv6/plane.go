// Package srv6 keeps partitions, End.NRP SIDs and SR Policy steering in the
// Linux kernel, and reports what is true of them.
package srv6
