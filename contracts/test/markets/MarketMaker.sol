// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";

/// @title Pays a Uniswap v3 pool for the liquidity that is minted through it
contract MarketMaker {
    function provide(address pool, bytes calldata mintCall) external {
        // solhint-disable-next-line avoid-low-level-calls
        (bool ok, bytes memory reason) = pool.call(mintCall);
        require(ok, string(reason));
    }

    function uniswapV3MintCallback(uint256 owed0, uint256 owed1, bytes calldata data) external {
        (IERC20 token0, IERC20 token1) = abi.decode(data, (IERC20, IERC20));
        token0.transfer(msg.sender, owed0);
        token1.transfer(msg.sender, owed1);
    }
}
