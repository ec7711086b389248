# Writes the R files in this folder: LC_ALL=C.UTF-8 Rscript samples.R
library(Matrix)
J <- matrix(c(-2,1,0,0.25, 0.5,-3,1.5,0, 0,0.75,-4,2, 0,0,1.25,-5), 4, byrow=TRUE)
n <- c("egg","larva","pupa","Käfer"); S <- J+t(J); U <- J; U[lower.tri(U)] <- 0; L1 <- t(U); diag(L1) <- 1
named <- J; dimnames(named) <- list(n,n); shuffled <- named[, c(3,1,4,2)]
tabled <- named; names(dimnames(tabled)) <- c("",""); rows <- J; rownames(rows) <- n
frame <- as.data.frame(shuffled); keyed <- data.frame(stage=n, shuffled, row.names=NULL)
general <- list(dgC=Matrix(shuffled,sparse=TRUE), dgR=as(Matrix(J,sparse=TRUE),"RsparseMatrix"), dgT=as(Matrix(J,sparse=TRUE),"TsparseMatrix"), dge=Matrix(J,sparse=FALSE))
symmetric <- list(Matrix(S,sparse=TRUE), forceSymmetric(Matrix(S,sparse=TRUE),"L"), Matrix(S,sparse=FALSE))
upper <- list(Matrix(U,sparse=TRUE), Matrix(U,sparse=FALSE)); unit <- diagN2U(Matrix(L1,sparse=TRUE))
diagonal <- Diagonal(x=diag(J)); identity <- Diagonal(4); pattern <- as(Matrix(J,sparse=TRUE),"nMatrix"); packed <- pack(Matrix(S,sparse=FALSE))
complex <- J*(1+2i); counts <- matrix(1:4,2); missing <- matrix(c(1L,NA,3L,4L),2); stack <- array(c(J,2*J),c(4,4,2))
inputs <- named[,1:2]; rate <- function(x) x+1; formula <- y~x; text <- "words"; kinds <- factor(n)
save(J,named,shuffled,tabled,rows,frame,keyed,general,symmetric,upper,unit,diagonal,identity,pattern,packed,complex,counts,missing,stack,inputs,rate,formula,text,kinds,file="workspace.rda",compress="xz")
saveRDS(list(A=J,dt=0.5),"model.rds",compress="bzip2"); saveRDS(J,"ascii.rds",ascii=TRUE,compress=FALSE); saveRDS(list(A=J,k=1:1000000000),"sequence.rds")
