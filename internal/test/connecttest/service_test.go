package connecttest

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/otjwt/otjwt/core"
)

type (
	text   = wrapperspb.StringValue
	client = connect.Client[text, text]
)

const servicePath = "/test.Echo/"

// service answers each message with "subject:message", and notes what it got.
type service struct {
	mu    sync.Mutex
	calls []string // one for each run of a handler, with all of its messages
}

// begin notes a run of a handler, and returns what makes its answers.
func (s *service) begin(ctx context.Context) func(*text) *text {
	subject := "nobody"
	if id := core.IdentityFrom(ctx); id != nil {
		subject = id.Subject
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	call := len(s.calls)
	s.calls = append(s.calls, "")
	return func(in *text) *text {
		s.mu.Lock()
		defer s.mu.Unlock()
		out := subject + ":" + in.GetValue() + ";"
		s.calls[call] += out
		return wrapperspb.String(out)
	}
}

func (s *service) served() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.calls)
}

// newEchoHandler has the form of a generated constructor.
func newEchoHandler(s *service) (string, http.Handler) {
	unary := func(ctx context.Context, in *connect.Request[text]) (*connect.Response[text], error) {
		return connect.NewResponse(s.begin(ctx)(in.Msg)), nil
	}
	serverStream := func(ctx context.Context, in *connect.Request[text], out *connect.ServerStream[text]) error {
		return out.Send(s.begin(ctx)(in.Msg))
	}
	clientStream := func(ctx context.Context, in *connect.ClientStream[text]) (*connect.Response[text], error) {
		answer := s.begin(ctx)
		var all strings.Builder
		for in.Receive() {
			all.WriteString(answer(in.Msg()).GetValue())
		}
		return connect.NewResponse(wrapperspb.String(all.String())), in.Err()
	}
	bidi := func(ctx context.Context, stream *connect.BidiStream[text, text]) error {
		answer := s.begin(ctx)
		for {
			in, err := stream.Receive()
			if err == nil {
				err = stream.Send(answer(in))
			}
			if err != nil {
				return unlessEOF(err)
			}
		}
	}
	mux := http.NewServeMux()
	mux.Handle(servicePath+"Unary", connect.NewUnaryHandler(servicePath+"Unary", unary))
	mux.Handle(servicePath+"Get", connect.NewUnaryHandler(servicePath+"Get", unary, noSideEffects))
	mux.Handle(servicePath+"ServerStream", connect.NewServerStreamHandler(servicePath+"ServerStream", serverStream))
	mux.Handle(servicePath+"ClientStream", connect.NewClientStreamHandler(servicePath+"ClientStream", clientStream))
	mux.Handle(servicePath+"Bidi", connect.NewBidiStreamHandler(servicePath+"Bidi", bidi))
	return servicePath, mux
}

var noSideEffects = connect.WithIdempotency(connect.IdempotencyNoSideEffects)

func unlessEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// kind is a procedure, and the way to call it.
type kind struct {
	name    string
	streams bool // the client sends any number of messages, else just the first
	call    func(ctx context.Context, c *client, messages []string) (string, error)
}

var kinds = []kind{
	{"Unary", false, callUnary},
	{"Get", false, callUnary},
	{"ServerStream", false, callServerStream},
	{"ClientStream", true, callClientStream},
	{"Bidi", true, callBidi},
}

func callUnary(ctx context.Context, c *client, messages []string) (string, error) {
	resp, err := c.CallUnary(ctx, connect.NewRequest(wrapperspb.String(messages[0])))
	if err != nil {
		return "", err
	}
	return resp.Msg.GetValue(), nil
}

func callServerStream(ctx context.Context, c *client, messages []string) (all string, err error) {
	stream, err := c.CallServerStream(ctx, connect.NewRequest(wrapperspb.String(messages[0])))
	if err != nil {
		return "", err
	}
	defer func() { _ = stream.Close() }()
	for stream.Receive() {
		all += stream.Msg().GetValue()
	}
	return all, stream.Err()
}

func callClientStream(ctx context.Context, c *client, messages []string) (string, error) {
	stream := c.CallClientStream(ctx)
	for _, message := range messages {
		if stream.Send(wrapperspb.String(message)) != nil {
			break // the cause comes with the answer
		}
	}
	resp, err := stream.CloseAndReceive()
	if err != nil {
		return "", err
	}
	return resp.Msg.GetValue(), nil
}

// callBidi waits for each answer before it goes on, so it would hang if anything
// on the way waited for the end of the request.
func callBidi(ctx context.Context, c *client, messages []string) (all string, err error) {
	stream := c.CallBidiStream(ctx)
	defer func() { _, _ = stream.CloseRequest(), stream.CloseResponse() }()
	for _, message := range messages {
		_ = stream.Send(wrapperspb.String(message)) // the cause comes with the answer
		answer, err := stream.Receive()
		if err != nil {
			return all, err
		}
		all += answer.GetValue()
	}
	_ = stream.CloseRequest()
	_, err = stream.Receive()
	return all, unlessEOF(err)
}
