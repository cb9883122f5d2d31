// Package line is the controller of the End.NRP draft's §3. It finds a path for a
// leased line, reserves it on each node, and steers traffic into it. It is internal
// to nrpctl.
//
// The controller stores nothing: each node of a line holds the line's record. It
// configures and reads the nodes over gNMI. It also calls their gRPC services for
// the index of lines and for probes.
//
// Every command discovers the network (package fleet), and works out the line that
// is wanted (package planner chooses its paths). That line then replaces the one in
// force in three stages, each a two-phase commit (package txn): reserve, switch and
// release. Traffic has a whole path at every moment, so a change can stop anywhere.
// The same stages later finish it or undo it.
package line
