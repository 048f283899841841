package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

// brokerURL is such as "socket://127.0.0.1:7607".
func Example() {
	ctx := context.Background()
	session, err := client.Dial(ctx, brokerURL, client.User("ida", "secret"))
	if err != nil {
		log.Fatal(err)
	}
	defer session.Close(ctx) //nolint:errcheck // the broker ends the session anyway

	tides := make(chan string, 1)
	onTide := func(m client.Message) { tides <- string(m.Content) }
	if _, err := session.Subscribe(ctx, client.Topic("tide"), onTide); err != nil {
		log.Print(err)
		return
	}
	if _, err := session.Publish(ctx, "tide", []byte("high"), client.Persistent()); err != nil {
		log.Print(err)
		return
	}
	fmt.Println(<-tides)
	// Output: high
}

func ExamplePermanent() {
	ctx := context.Background()
	session, err := client.Dial(ctx, brokerURL, client.User("billing", "secret"), client.Permanent(1))
	if err != nil {
		log.Fatal(err)
	}
	defer session.Close(ctx) //nolint:errcheck // the session and its queue stay in the broker

	// Each start of the program makes the same call, and gets the orders that have come meanwhile.
	_, err = session.Subscribe(ctx, client.Topic("orders"), func(m client.Message) { log.Printf("%s", m.Content) })
	fmt.Println(session.Name(), err)
	// Output: client/billing/1 <nil>
}

func ExampleOpen() {
	states := make(chan client.State, 2)
	session := client.Open(brokerURL,
		client.User("ida", "secret"),
		client.ReconnectionTimeout(30*time.Second),
		client.Reconnect(client.Backoff(100*time.Millisecond, 5*time.Second)),
		client.OnChange(func(c client.Change) { states <- c.To }))
	fmt.Println(<-states)
	if err := session.Close(context.Background()); err != nil {
		log.Fatal(err)
	}
	fmt.Println(<-states)
	// Output:
	// connected
	// closed
}

func ExampleSession_Get() {
	ctx := context.Background()
	session, err := client.Dial(ctx, brokerURL, client.User("ida", "secret"))
	if err != nil {
		log.Fatal(err)
	}
	defer session.Close(ctx) //nolint:errcheck // the broker ends the session anyway

	_, err = session.PublishAll(ctx,
		client.NewUnit("bus.1", []byte("on time"), client.Tags("<bus seats='40'/>")),
		client.NewUnit("bus.2", []byte("late"), client.Tags("<bus seats='9'/>")))
	if err != nil {
		log.Print(err)
		return
	}
	found, _ := session.Get(ctx, client.XPath("//bus[@seats > 10]"))
	for _, m := range found {
		fmt.Printf("%s: %s\n", m.Key.OID, m.Content)
	}
	_, err = session.Get(ctx, client.XPath("//bus["))
	fmt.Println(errors.Is(err, qos.ErrInvalidQuery))
	// Output:
	// bus.1: on time
	// true
}
