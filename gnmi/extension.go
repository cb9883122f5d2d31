package gnmi

import (
	"bytes"
	"encoding/json"
	"math"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
)

// unsupported refuses an extension. Ignoring one, such as master arbitration,
// would let the client trust a guarantee that it does not have.
func unsupported(ext *gnmi_ext.Extension, rpc string) error {
	m := ext.ProtoReflect()
	field := m.WhichOneof(m.Descriptor().Oneofs().Get(0))
	if field == nil {
		return status.Error(codes.Unimplemented, "an extension is of an unknown kind")
	}
	code := codes.Unimplemented
	if ext.GetDepth() != nil || ext.GetCommit() != nil {
		code = codes.InvalidArgument
	}
	return status.Errorf(code, "%s does not support the extension %s", rpc, field.Name())
}

// readDepth reads the extensions of a Get or a Subscribe.
func readDepth(extensions []*gnmi_ext.Extension, rpc string) (int, error) {
	depth := 0
	for _, ext := range extensions {
		if ext.GetDepth() == nil {
			return 0, unsupported(ext, rpc)
		}
		depth = int(min(ext.GetDepth().GetLevel(), math.MaxInt32))
	}
	return depth, nil
}

// readExtensions reads the extensions of a Set. It reports whether SetOptions were among them.
func (r *Request) readExtensions(extensions []*gnmi_ext.Extension) (hasOptions bool, err error) {
	for _, ext := range extensions {
		ours := ext.GetRegisteredExt().GetId() == gnmi_ext.ExtensionID_EID_EXPERIMENTAL
		switch {
		case ours && hasOptions, ext.GetCommit() != nil && r.Commit.Action != CommitNone:
			err = status.Error(codes.InvalidArgument, "an extension is given twice")
		case ours:
			hasOptions = true
			err = r.read(ext.GetRegisteredExt().GetMsg())
		case ext.GetCommit() != nil:
			r.Commit, err = readCommit(ext.GetCommit())
		default:
			err = unsupported(ext, "Set")
		}
		if err != nil {
			return false, err
		}
	}
	return hasOptions, nil
}

func (o *SetOptions) read(msg []byte) error {
	dec := json.NewDecoder(bytes.NewReader(msg))
	dec.DisallowUnknownFields()
	if err := dec.Decode(o); err != nil {
		return status.Errorf(codes.InvalidArgument, "the experimental extension: %v", err)
	}
	if len(o.Comment) > maxNoteSize {
		return status.Errorf(codes.InvalidArgument, "a comment has at most %d bytes", maxNoteSize)
	}
	return nil
}

func (r SetResult) extension() (*gnmi_ext.Extension, error) {
	msg, err := json.Marshal(r)
	return &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_RegisteredExt{
		RegisteredExt: &gnmi_ext.RegisteredExtension{Id: gnmi_ext.ExtensionID_EID_EXPERIMENTAL, Msg: msg},
	}}, err
}

func readCommit(ext *gnmi_ext.Commit) (Commit, error) {
	c := Commit{ID: ext.GetId()}
	if c.ID == "" || len(c.ID) > maxNoteSize {
		return c, status.Errorf(codes.InvalidArgument, "a commit needs an id of 1 to %d bytes", maxNoteSize)
	}
	var timeout *durationpb.Duration
	switch action := ext.GetAction().(type) {
	case *gnmi_ext.Commit_Confirm:
		return Commit{Action: CommitConfirm, ID: c.ID}, nil
	case *gnmi_ext.Commit_Cancel:
		return Commit{Action: CommitCancel, ID: c.ID}, nil
	case *gnmi_ext.Commit_Commit:
		c.Action = CommitStart
		timeout = action.Commit.GetRollbackDuration()
		// gnmic sends zero when it is given no duration.
		if timeout.AsDuration() == 0 {
			timeout = durationpb.New(defaultRollback)
		}
	case *gnmi_ext.Commit_SetRollbackDuration:
		c.Action = CommitExtend
		timeout = action.SetRollbackDuration.GetRollbackDuration()
	default:
		return c, status.Error(codes.InvalidArgument, "the commit extension has no action")
	}
	c.Timeout = timeout.AsDuration()
	if c.Timeout <= 0 || c.Timeout > maxRollback {
		return c, status.Errorf(codes.InvalidArgument, "rollback_duration must be above zero and at most %s", maxRollback)
	}
	return c, nil
}
