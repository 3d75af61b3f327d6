// The peer for members at rest: client-go's informers on the four kinds that Rolegate watches, for each of many members.
package main

import (
	"flag"
	"fmt"
	"log"
	"net"
	"time"

	"k8s.io/client-go/informers"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/clientcmd"
)

func main() {
	kubeconfig := flag.String("kubeconfig", "", "of the API server that stands in for every member")
	members := flag.Int("members", 1, "how many members")
	flag.Parse()

	forever := make(chan struct{})
	namespaces := 0
	for range *members {
		config, err := clientcmd.BuildConfigFromFlags("", *kubeconfig)
		if err != nil {
			log.Fatal(err)
		}
		// With a dialer of its own, a client shares no connection, as it could not with another member.
		config.Dial = (&net.Dialer{Timeout: 30 * time.Second, KeepAlive: 30 * time.Second}).DialContext
		factory := informers.NewSharedInformerFactory(kubernetes.NewForConfigOrDie(config), 0)
		store := factory.Core().V1().Namespaces().Informer().GetStore()
		factory.Rbac().V1().ClusterRoles().Informer()
		factory.Rbac().V1().ClusterRoleBindings().Informer()
		factory.Rbac().V1().RoleBindings().Informer()
		factory.Start(forever)
		factory.WaitForCacheSync(forever)
		namespaces += len(store.List())
	}
	fmt.Printf("synced %d namespaces\n", namespaces)
	<-forever
}
