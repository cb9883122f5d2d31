package bpf

// More numbers that the egress programs and the queues must agree on.
const (
	ClassSessions        = uint16(nrpClassIdCLASS_SESSIONS)
	ClassTransitSessions = uint16(nrpClassIdCLASS_TRANSIT_SESSIONS)
	ClassResolution      = uint16(nrpClassIdCLASS_RESOLUTION)
	ClassReplies         = uint16(nrpClassIdCLASS_REPLIES)
)
