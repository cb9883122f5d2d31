package gnmi

import "time"

// The limits that docs/gnmi.md states.
const (
	maxSetSize       = 128 << 20
	maxRequestSize   = 1 << 20 // any other request
	maxResponseSize  = 256 << 20
	maxMetadataSize  = 16 << 10
	maxOperations    = 500_000   // in a Set
	maxPaths         = 4096      // in a Get or a subscription, with wildcard names expanded
	maxSetValues     = 8_000_000 // over all its operations
	maxScalars       = 1 << 20   // in a leaf-list
	maxKeys          = 16        // of an element of a path
	maxRepeats       = 4096      // of any other field
	maxMessageDepth  = 5
	maxPathElems     = 32
	maxAnyMany       = 3    // "..." in a path
	maxErrorSize     = 4000 // gRPC's C library, under pygnmi, drops a status over 8 KiB
	maxNoteSize      = 256  // a commit's ID or comment, a target's name
	maxConnections   = 256  // over TCP
	maxCalls         = 256  // at once on a connection
	maxSubscriptions = 256  // over TCP, and as many on the socket
	maxSchedules     = 16   // different modes and intervals in a subscription

	// maxHeld is the size of a budget. Unread answers count against it. So does
	// each call, and a multiple of its request, which grows when it is decoded.
	maxHeld       = 1 << 30
	callWeight    = 256 << 10
	requestWeight = 64
	setWeight     = 4
	maxGetting    = 2
	maxSetting    = 2

	minInterval     = 100 * time.Millisecond
	defaultInterval = 10 * time.Second // for TARGET_DEFINED's counters
	defaultRollback = 10 * time.Minute // commit-confirmed §3.2.1
	maxRollback     = 7 * 24 * time.Hour
	maxInterval     = 365 * 24 * time.Hour

	// notificationSize is where a subscription starts a new message, well
	// under the 4 MiB that clients accept by default.
	notificationSize = 64 << 10
)
